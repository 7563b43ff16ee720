"""This package takes a call of a simulation to its answer. It lies between the public classes and the engine.

calls.py: It turns the arguments of each call into a question for the engine.
outputs.py, sampling.py: They do so for `write` and for `sample`, which take more steps.
runner.py: A `Runner` has a method chosen for the questions, and runs its job.
answers.py: It makes the answers of a finished job, and checks them.
resuming.py: It runs a job from and into a checkpoint.
cluster.py, version.py: They do a job's units on Dask, and identify the workers' code.
batches.py: It runs one experiment for many matrices, for `Prepared`.
estimates.py: It tells what a call would take, without running it.
notices.py, stopwatch.py: They show progress, and time a run.
"""
