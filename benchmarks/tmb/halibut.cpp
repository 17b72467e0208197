// The objective of the bundled model atlantic-halibut, written for TMB as the benchmark's peer.
//
// It is written to be fast. What depends on fixed parameters alone stays off the tape, selectivity is
// averaged once for each period of the size limit, numbers at length are shared between samples through
// TMB's atomic matrix product, and only the observed bins are scored.
#include <TMB.hpp>

template <class Type>
Type log_logistic(Type x, Type midpoint, Type width) {
  return -logspace_add(Type(0), -log(19.0) * (x - midpoint) / width);
}

template <class Type>
Type normal_score(Type squares, Type freedom, Type variance) {
  return 0.5 * (freedom * log(2 * M_PI * variance) + squares / variance);
}

template <class Type>
Type objective_function<Type>::operator()() {
  // A "fish" is a sex and an age: females first, then males.
  DATA_MATRIX(key);          // fish x bin
  DATA_VECTOR(midpoint);     // bin
  DATA_VECTOR(bin_weight);   // bin
  DATA_VECTOR(fecundity);    // fish
  DATA_SCALAR(M);
  DATA_MATRIX(landings);     // year x fishery; the surveys are the fleets after these
  DATA_VECTOR(discard_mortality);
  DATA_INTEGER(first_limited_year);
  DATA_INTEGER(first_legal_bin);
  DATA_INTEGER(newton_steps);
  DATA_IVECTOR(is_dome);     // fleet
  DATA_MATRIX(prior_centre); // fleet x 4; 0 where there is no prior
  DATA_MATRIX(prior_sd);
  DATA_MATRIX(index);        // year x survey; 0 where there is none
  DATA_IVECTOR(index_in_biomass);
  DATA_SCALAR(index_weight);
  DATA_IMATRIX(sample);      // sample x (year, fleet, sex or 2 for both, legal only, first bin, last bin, series)
  DATA_MATRIX(observed);     // sample x bin; 0 where a bin is not compared

  PARAMETER(log_mean_recruits);
  PARAMETER_VECTOR(deviations);
  PARAMETER_VECTOR(initial_deviations);
  PARAMETER(log_sigma_r);
  PARAMETER(initial_f);
  PARAMETER_MATRIX(shape);   // fleet x (midpoint, log width, descending midpoint, log descending width)

  const int years = landings.rows(), fisheries = landings.cols(), fleets = shape.rows();
  const int fish = key.rows(), ages = fish / 2, bins = key.cols();
  Type total = 0;

  matrix<Type> selectivity(fleets, bins);
  for (int g = 0; g < fleets; g++) {
    Type a = shape(g, 0), wa = exp(shape(g, 1)), b = shape(g, 2), wb = exp(shape(g, 3)), log_peak = 0;
    if (is_dome(g)) {
      Type rise = log(19.0) / wa, fall = log(19.0) / wb, x = a;
      for (int i = 0; i < 8; i++) {
        Type up = rise * (x - a), down = fall * (b - x);
        Type log_ratio = log(rise / fall) - logspace_add(Type(0), up) + logspace_add(Type(0), down);
        x += log_ratio / (rise * invlogit(up) + fall * invlogit(down));
      }
      log_peak = log_logistic(x, a, wa) + log_logistic(x, b, -wb);
    }
    for (int l = 0; l < bins; l++) {
      Type height = log_logistic(midpoint(l), a, wa);
      if (is_dome(g)) height += log_logistic(midpoint(l), b, -wb) - log_peak;
      selectivity(g, l) = exp(height);
    }
    for (int p = 0; p < 4; p++)
      if (prior_sd(g, p) > 0) total -= dnorm(shape(g, p), prior_centre(g, p), prior_sd(g, p), true);
  }

  // By fleet x fish: period 0 is before the size limit, period 1 under it.
  matrix<Type> seen(fleets, fish), seen_weight(fleets, fish), dead[2], landed[2];
  dead[1].resize(fisheries, fish);
  landed[1].resize(fisheries, fish);
  for (int g = 0; g < fleets; g++)
    for (int i = 0; i < fish; i++) {
      Type count[2] = {0, 0}, weight[2] = {0, 0};
      for (int l = 0; l < bins; l++) {
        if (key(i, l) == 0) continue;
        count[l >= first_legal_bin] += key(i, l) * selectivity(g, l);
        weight[l >= first_legal_bin] += (key(i, l) * bin_weight(l)) * selectivity(g, l);
      }
      seen(g, i) = count[0] + count[1];
      seen_weight(g, i) = weight[0] + weight[1];
      if (g < fisheries) {
        dead[1](g, i) = count[1] + discard_mortality(g) * count[0];
        landed[1](g, i) = weight[1];
      }
    }
  dead[0] = seen.topRows(fisheries);
  landed[0] = seen_weight.topRows(fisheries);

  vector<Type> N(fish), Z(fish), survivors(fish), mean_N(fish), mean_N_slope(fish), F(fisheries);
  for (int sex = 0; sex < 2; sex++) {
    Type alive = 0.5 * exp(log_mean_recruits);
    for (int a = 0; a < ages; a++) {
      Type survival = exp(-M - initial_f * dead[0].col(sex * ages + a).sum());
      N(sex * ages + a) = alive * exp(initial_deviations(a)) / (a == ages - 1 ? 1 - survival : Type(1));
      alive *= survival;
    }
  }

  // Rows: each year as the fisheries see it, then each year at mid-year.
  matrix<Type> alive(2 * years, fish), step(fisheries, fisheries + 1);
  vector<Type> spawning_biomass(years);
  for (int y = 0; y < years; y++) {
    const matrix<Type> &D = dead[y >= first_limited_year], &L = landed[y >= first_limited_year];
    spawning_biomass(y) = (N * fecundity).sum();
    for (int g = 0; g < fisheries; g++) F(g) = landings(y, g) / (L.row(g).transpose().array() * N).sum();
    // Newton's method on log F. A tape cannot stop on convergence, so the number of steps is fixed.
    for (int iteration = 0;; iteration++) {
      for (int i = 0; i < fish; i++) {
        Z(i) = M + (D.col(i).array() * F).sum();
        survivors(i) = N(i) * exp(-Z(i));
        mean_N(i) = (N(i) - survivors(i)) / Z(i);
      }
      if (iteration == newton_steps) break;
      mean_N_slope = (survivors - mean_N) / Z;
      for (int g = 0; g < fisheries; g++) {
        Type supply = (L.row(g).transpose().array() * mean_N).sum();
        vector<Type> slope = L.row(g).transpose().array() * mean_N_slope;
        for (int h = 0; h < fisheries; h++)
          step(g, h) = Type(g == h) + (D.row(h).transpose().array() * slope).sum() * F(h) / supply;
        step(g, fisheries) = log(landings(y, g) / (F(g) * supply));
      }
      for (int k = 0; k < fisheries; k++) {
        step.row(k) /= Type(step(k, k));
        for (int g = 0; g < fisheries; g++)
          if (g != k) step.row(g) -= Type(step(g, k)) * step.row(k);
      }
      F *= exp(vector<Type>(step.col(fisheries)));
    }
    alive.row(y) = mean_N;
    alive.row(years + y) = N * exp(Type(-0.5) * Z);
    if (y == years - 1) break;
    for (int first = 0; first < fish; first += ages) {
      N.segment(first + 1, ages - 1) = survivors.segment(first, ages - 1);
      N(first + ages - 1) += survivors(first + ages - 1);
      N(first) = 0.5 * exp(log_mean_recruits + deviations(y));
    }
  }

  const Type least_variance = 1e-8;
  for (int s = 0; s < index.cols(); s++) {
    const matrix<Type> &per_fish = index_in_biomass(s) ? seen_weight : seen;
    Type n = 0, sum = 0, squares = 0, log_values = 0;
    for (int y = 0; y < years; y++) {
      if (index(y, s) == 0) continue;
      Type ratio = log(index(y, s) / alive.row(years + y).dot(per_fish.row(fisheries + s)));
      n += 1, sum += ratio, squares += ratio * ratio, log_values += log(index(y, s));
    }
    squares -= sum * sum / n;
    Type score = normal_score(squares, n - 1, squares / (n - 1) + least_variance);
    total += index_weight * (score + log_values + 0.5 * log(n));
  }

  matrix<Type> at_length[3];
  for (int sex = 0; sex < 2; sex++)
    at_length[sex] = atomic::matmul(matrix<Type>(alive.middleCols(sex * ages, ages)),
                                    matrix<Type>(key.middleRows(sex * ages, ages)));
  at_length[2] = at_length[0] + at_length[1];
  const int series = sample.col(6).maxCoeff() + 1;
  vector<Type> squares(series), freedom(series), expected(bins);
  squares.setZero();
  freedom.setZero();
  for (int k = 0; k < sample.rows(); k++) {
    const int y = sample(k, 0), g = sample(k, 1), first = sample(k, 4), last = sample(k, 5);
    const int row = g < fisheries ? y : years + y;
    expected.setZero();
    for (int l = sample(k, 3) && y >= first_limited_year ? first_legal_bin : 0; l < bins; l++)
      expected(std::min(std::max(l, first), last)) += at_length[sample(k, 2)](row, l) * selectivity(g, l);
    // Centring removes the scale of both compositions, so neither is normalised.
    Type n = 0, sum = 0, sum_of_squares = 0, log_values = 0;
    for (int l = first; l <= last; l++) {
      if (observed(k, l) == 0) continue;
      Type ratio = log(observed(k, l)) - log(expected(l));
      n += 1, sum += ratio, sum_of_squares += ratio * ratio, log_values += log(observed(k, l));
    }
    squares(sample(k, 6)) += sum_of_squares - sum * sum / n;
    freedom(sample(k, 6)) += n - 1;
    total += log_values - n * log(observed.row(k).sum()) + 0.5 * log(n);
  }
  for (int s = 0; s < series; s++)
    total += normal_score(squares(s), freedom(s), squares(s) / freedom(s) + least_variance);

  Type sigma_r = exp(log_sigma_r);
  total -= dnorm(deviations, Type(0), sigma_r, true).sum() + dnorm(initial_deviations, Type(0), sigma_r, true).sum();
  ADREPORT(spawning_biomass);
  return total;
}
