// Catch-survey analysis (Colton 2011, Eqs. 2.3-2.10), in the parameters that crabtools searches.
#include <TMB.hpp>

#include "series.hpp"

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(y);  // every observation, series by series; logged where lognormal
  DATA_IVECTOR(row);
  DATA_IVECTOR(count);
  DATA_IVECTOR(adult);
  DATA_IVECTOR(lognormal);
  DATA_IVECTOR(free_q);
  DATA_VECTOR(sd);
  DATA_VECTOR(timing);
  DATA_VECTOR(removed);
  DATA_SCALAR(M);
  PARAMETER_VECTOR(x);

  int n = removed.size();
  Type half = exp(-M / 2);
  vector<Type> N(n), R(n), q(count.size());
  N(0) = exp(x(0));
  for (int t = 0; t < n - 1; t++) {
    Type shortfall = removed(t) / half - N(t);
    R(t) = (shortfall + sqrt(shortfall * shortfall + 4 * exp(2 * x(t + 1)))) / 2;
    N(t + 1) = ((N(t) + R(t)) * half - removed(t)) * half;
  }
  R(n - 1) = exp(x(n));
  vector<Type> total = N + R, u = removed / (total * half);
  Type mean_u = u.sum() / n, nll = -3 * log(mean_u) - 3 * log(1 - mean_u);

  for (int i = 0, first = 0; i < count.size(); first += count(i++)) {
    vector<Type> seen(count(i)), observed = y.segment(first, count(i));
    for (int k = 0; k < count(i); k++)
      seen(k) = (adult(i) ? N : R)(row(first + k)) * exp(-M * timing(i));
    nll += series_nll(observed, seen, sd(i), lognormal(i), free_q(i), q(i));
  }

  Type last_adults = N(n - 1);
  ADREPORT(last_adults); ADREPORT(N); ADREPORT(R); ADREPORT(total); ADREPORT(u); ADREPORT(q);
  return nll;
}
