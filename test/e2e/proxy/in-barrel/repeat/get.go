// get URL COUNT: requests the URL, each time on a new connection, and prints each outcome.
package main

import (
	"fmt"
	"net/http"
	"os"
	"strconv"
)

func main() {
	count, _ := strconv.Atoi(os.Args[2])
	client := http.Client{Transport: &http.Transport{Proxy: http.ProxyFromEnvironment, DisableKeepAlives: true}}
	for run := 0; run < count; run++ {
		response, err := client.Get(os.Args[1])
		if err != nil {
			fmt.Println(err)
			continue
		}
		response.Body.Close()
		if response.StatusCode == 200 {
			fmt.Println("ok")
		} else {
			fmt.Println(response.Status)
		}
	}
}
