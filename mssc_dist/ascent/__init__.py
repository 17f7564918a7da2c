"""The warm start: duals from a smoothed bound over a pool of centres, with cells and triple cuts."""
