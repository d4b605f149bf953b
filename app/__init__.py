"""The central system, in layers. Each imports only from those below it; docs/development/architecture.md has the tour.

cli, server            processes: start-up, listening, the embedded stack
console, api, gateway  ways in for people, for programs and for chargers
operations, studies    what people ask for and are told; what-if questions, with no live site
live                   the loop: reports become facts, facts a plan, and a plan profiles
records                what a site is, and its rules
store, files           Postgres; users' files as plain values
core                   the clock, step functions, errors and field types
"""

from app.core import old_names

old_names.install()
