"""`python -m cppval` is the `cppval` command."""

from cppval.cli import main

raise SystemExit(main())
