"""The commands that work on files, without a network. Each module is one command.

check   lists every mistake in a file
plan    plans when each switch must flip each flow
verify  judges a plan from anywhere
import_ makes a scenario of another tool's files
schema  prints the files' JSON Schema
"""
