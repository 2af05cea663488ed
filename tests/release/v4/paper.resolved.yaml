seed: 1
method: paper
cleaning:
  ties: false
  outliers: false
samples:
  align: false
  batch: null
  anchor: null
stars:
  target: null
  radial_velocity: true
model:
  max_clusters: 4
  subcomponents: 3
prior:
  covariance: hierarchical
  phi_b: 0.5
  phi_w: 0.1
  e0: 0.001
  d0: null
  c0: null
  g0: null
  nu: 10.0
  centre_spread: 10.0
partition:
  subsets: 12
  shuffle: true
sampler:
  iterations: 200
  burn_in: 100
  chains: 1
  shared_burn_in: 0
refinement:
  draws: 10
  alpha0: 1.0
  nu0: null
  s0: 0.1
  new_groups: false
  nearest_groups: all
  pooled_sweeps: 0
  clumps: false
linking:
  enabled: false
  resolution: 1.0
  clusters: null
  min_rows: 10
  sampling_error: true
estimate:
  candidates: 10
  loss: vi
  split_cost: 1.0
  typical: false
  labels: draw
  agreement: false
  self_check: false
parameters:
  iterations: 20
  burn_in: 10
  allocations: 1
  simplify: false
report:
  sample: 200
input:
  transform: none
  cofactor: 5.0
  missing: error
  missing_values: auto
  path: rows.csv
  dataset: null
  columns: null
  known_labels: null
  truth: kind
  sample: null
  id: null
  keep: null
  within: null
  errors: null
  panel: null
  sheet: null
  compensate: false
  transposed: null
  encoding: null
  delimiter: null
  decimal: null
  header: null
output: paper
checkpoint:
  every: 600.0
  stop_after: null
  max_silence: 1800.0
