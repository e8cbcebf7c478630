"""The web app, which `sojourn app` serves. It needs the `app` extra."""
