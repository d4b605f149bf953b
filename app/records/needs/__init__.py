"""The terms in which a car's need is given. `sessions.needs` chooses between those who give one."""
