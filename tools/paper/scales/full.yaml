# The paper's sizes, and its range of 1 to 120 workers. See ../full.sbatch.
- {data: shapes, rows: 12000, subsets: &workers [1, 2, 5, 10, 15, 20, 30, 40, 60, 80, 100, 120]}
- {data: shapes, rows: 120000, subsets: *workers}
- {data: shapes, rows: 1000000, subsets: *workers}
- {data: flow, rows: 12000, subsets: *workers}
- {data: flow, rows: 120000, subsets: *workers}
- {data: flow, rows: 1000000, subsets: *workers}
