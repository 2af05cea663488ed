input:
  path: rows.csv
  truth: kind
method: paper
model:
  max_clusters: 4
output: paper
parameters:
  iterations: 20
partition:
  subsets: 12
refinement:
  draws: 10
report:
  sample: 200
sampler:
  iterations: 200
seed: 1
