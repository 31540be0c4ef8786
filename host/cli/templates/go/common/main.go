// Command app is the component. The host never runs main, so each part registers itself in init.
package main

import _ "app/exports/wit_exports"

func main() {}
