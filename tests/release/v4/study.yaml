input:
  panel: panel.csv
  path: tubes/*.csv
  sheet: sheet.csv
  truth: kind
output: study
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
samples:
  align: true
seed: 1
