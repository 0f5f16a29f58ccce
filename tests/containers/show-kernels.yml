# Makes numba print each kernel that it loads from its cache, and each that it compiles and saves.
x-show: &show
  environment: {NUMBA_DEBUG_CACHE: "1", PYTHONUNBUFFERED: "1"}

services:
  coordinator: *show
  learner: *show
