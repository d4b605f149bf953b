"""Commissioning: tests a charger with a car plugged in, and says which overrides it needs.

runs                                what operators call
tester, steps, stepper              keep a test moving in a server process, one transaction at a time
errands, holds, endings             what a step sends to the charger, asks of the ledger, and leaves behind
evidence, room                      read what is to be judged out of the database
course, forms, *_trials             which trial comes next; pure
trial, draws, verdicts              what came of a trial, and the finding in words; pure
instruments, history                findings that need no trial; pure
"""
