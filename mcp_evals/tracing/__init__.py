"""Traces of an application's real calls, on OpenTelemetry, with online scores, signals and feedback."""
