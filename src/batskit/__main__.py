from batskit._cli.main import main

main()
