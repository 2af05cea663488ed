input:
  errors: auto
  id: source_id
  path: measured.csv
  truth: kind
output: errors
parameters:
  iterations: 20
partition:
  subsets: 2
refinement:
  draws: 10
report:
  sample: 200
sampler:
  iterations: 200
seed: 1
