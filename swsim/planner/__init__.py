"""The planner: a page in the browser that is a form over a scenario file."""
