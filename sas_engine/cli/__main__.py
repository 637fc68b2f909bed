from sas_engine.cli import main

raise SystemExit(main())
