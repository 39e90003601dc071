"""A channel, its agents and two servers, run by the product's own code on a scripted clock."""
