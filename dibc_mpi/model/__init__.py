"""The mathematics, as pure functions that know no MPI."""
