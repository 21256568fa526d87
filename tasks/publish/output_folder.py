from tasks.store.output_folder import OutputFolder as OutputFolder
