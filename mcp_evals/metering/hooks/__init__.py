"""One module for each library that is patched during a run. Each has `install(module, patches)`."""
