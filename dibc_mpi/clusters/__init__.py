"""From the Gaussians of each draw to clusters, their tree, their rows and their intervals."""
