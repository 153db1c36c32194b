from hsim_pipeline.cli.main import main

main()
