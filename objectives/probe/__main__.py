from objectives.probe.command import app

app(prog_name="python -m objectives.probe")
