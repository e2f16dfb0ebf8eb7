"""The study of standard baselines. README.md in this folder says how to run it."""
