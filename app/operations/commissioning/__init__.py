"""Tests a charger with a car plugged in, and says which overrides it needs.

`course`, `forms`, `trial`, `draws`, `instruments` and `history` judge, and are pure. `evidence` and `room` read what
they judge, `steps` moves a run on, `runs` is what operators call, and `tester` keeps runs moving in a server process.
"""
