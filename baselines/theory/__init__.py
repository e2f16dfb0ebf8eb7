"""What pacing converges to, and what no policy can beat."""
