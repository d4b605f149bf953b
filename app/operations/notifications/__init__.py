"""Notifications, which put notices into words and send them to people by mail and chat.

`gathering` decides what to say and when, `letters` stores each message, `post` takes it to the `sender`.
"""
