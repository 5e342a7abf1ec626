"""From a job to a plan, from a plan to one batch's sums, and from sums to estimates."""
