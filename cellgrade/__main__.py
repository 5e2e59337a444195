from cellgrade.cli import main

raise SystemExit(main())
