from deblur.cli.app import main

raise SystemExit(main())
