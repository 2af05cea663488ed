# The paper's flow cytometry experiment. Point input.path at SeaFlow's raw optical measurements:
#   mpirun -n 121 python -m dibc_mpi run config/paper_seaflow.yaml --set input.path=cruise.csv
input:
  path: ../seaflow.csv
  columns: [fsc_small, fsc_perp, pe, chl_small]
  transform: log
  missing: skip   # a zero has no logarithm
output: ../results/paper_seaflow
seed: 1
method: paper
model: {max_clusters: 8, subcomponents: 2}
prior: {phi_b: 0.5, phi_w: 0.1}
partition: {subsets: per_worker}
sampler: {iterations: 1000, burn_in: 500}
refinement: {draws: 100}
estimate: {candidates: 20, loss: vi}
parameters: {iterations: 2000, burn_in: 1000}
