// One series' part of the objective, for both models. It also sets the catchability q.
template <class Type>
Type series_nll(vector<Type> observed, vector<Type> seen, Type sd, bool lognormal, bool free_q,
                Type &q) {
  int n = seen.size();
  vector<Type> miss = (lognormal ? observed : vector<Type>(log(observed))) - log(seen);
  Type log_q = free_q ? miss.sum() / n : Type(0), nll = n * log(sd);
  q = exp(log_q);
  miss -= log_q;
  if (!lognormal) {
    miss = observed / (q * seen) - Type(1);
    nll += n * log_q + log(seen).sum();
  }
  return nll + (miss * miss).sum() / (2 * sd * sd);
}
