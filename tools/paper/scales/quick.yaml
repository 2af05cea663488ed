# About twelve minutes of one core. Each entry has ten replicates, unless it sets `replicates`.
# A flow file with too few rows gives four fifths of them.
- {data: shapes, rows: 12000, subsets: [1, 5, 10, 40, 120]}
- {data: shapes, rows: 120000, subsets: [1, 10, 40, 120]}
- {data: flow, rows: 12000, subsets: [1, 5, 40]}
- {data: flow, rows: 120000, subsets: [1, 5, 40]}
