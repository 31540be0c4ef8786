// Command app is the component. Its code is under exports/, one package for each exported interface.
package main

import _ "app/exports/wit_exports"

func main() {}
