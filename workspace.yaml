load_from:
  - python_module: hsim_pipeline.definitions
