# Why we differ from the paper. A variant changes one thing: `settings`, or an `edit` of the rows.
- {data: shapes, rows: 1000000, subsets: [120]}

# Subsets of the same size, at a tenth of the cost.
- &shapes {data: shapes, rows: 100000, subsets: [12]}
- {<<: *shapes, variant: "5,000 sweeps", settings: &long {sampler: {iterations: 5000, burn_in: 4500}}}
- {<<: *shapes, variant: "K = 6", settings: {model: {max_clusters: 6}}}
- {<<: *shapes, variant: "e₀ = 10⁻¹⁰", settings: &sparse {prior: {e0: 1.0e-10}}}
- {<<: *shapes, variant: "c₀ = 3.5", settings: {prior: {c0: 3.5}}}

- &flow {data: flow, rows: 12000, subsets: [5]}
- {<<: *flow, variant: no tied rows, edit: without_ties}
- {<<: *flow, variant: largest class Gaussian, edit: largest_class_gaussian}
- {<<: *flow, variant: largest class thinned, edit: largest_class_thinned}
- {<<: *flow, variant: "K = 5", settings: {model: {max_clusters: 5}}}
- {<<: *flow, variant: "L = 5", settings: {model: {subcomponents: 5}}}
- {<<: *flow, variant: "5,000 sweeps", settings: *long}
- {<<: *flow, variant: "e₀ = 10⁻¹⁰", settings: *sparse}
- {<<: *flow, variant: "c₀ = 4.5", settings: {prior: {c0: 4.5}}}

- &more {data: flow, rows: 120000, subsets: [40]}
- {<<: *more, variant: no tied rows, edit: without_ties}
