from hiltune.cli import main

main()
