"""Study file, Prefect tasks and flows, command line, report and review page."""
