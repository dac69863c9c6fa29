// The Schaefer model with process error, for one index without gaps and a stock that starts at K.
// Unlike crabtools, it integrates over the log stock itself and keeps every constant.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(index);
  DATA_VECTOR(caught);
  PARAMETER(log_r);
  PARAMETER(log_K);
  PARAMETER(log_q);
  PARAMETER(log_sd);
  PARAMETER(log_process_sd);
  PARAMETER_VECTOR(log_B);

  Type r = exp(log_r), K = exp(log_K), tau = exp(log_process_sd), expected = K, nll = 0, B = 0;
  for (int t = 0; t < index.size(); t++) {
    nll -= dnorm(log_B(t), log(expected) - tau * tau / 2, tau, true);
    nll -= dnorm(log(index(t)), log_q + log_B(t), exp(log_sd), true);
    B = exp(log_B(t));
    expected = B + r * B * (1 - B / K) - caught(t);
  }
  Type msy = r * K / 4;
  ADREPORT(B); ADREPORT(msy); ADREPORT(r);
  return nll;
}
