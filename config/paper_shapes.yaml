# The paper's synthetic experiment. From the folder above this one:
#   dibc example shapes --rows 1000000
#   mpirun -n 121 python -m dibc_mpi run config/paper_shapes.yaml
input:
  path: ../shapes/data.h5
  truth: /truth
output: ../results/paper_shapes
seed: 1
method: paper
model: {max_clusters: 10, subcomponents: 3}
prior: {phi_b: 0.5, phi_w: 0.1}
partition: {subsets: per_worker}
sampler: {iterations: 1000, burn_in: 500}
refinement: {draws: 100}
estimate: {candidates: 20, loss: vi}
parameters: {iterations: 2000, burn_in: 1000}
