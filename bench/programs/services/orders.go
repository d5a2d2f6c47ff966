// The order service in Go. Its arguments are a port and a file of orders.
package main

import (
	"bufio"
	"fmt"
	"log"
	"net"
	"net/http"
	"os"
	"strconv"
	"strings"
)

type order struct {
	number                  int
	status, email, document string
}

func load(path string) (map[int]*order, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	orders := map[int]*order{}
	lines := bufio.NewScanner(file)
	for lines.Scan() {
		fields := strings.Split(lines.Text(), "\t")
		number, err := strconv.Atoi(fields[0])
		if err != nil {
			return nil, err
		}
		orders[number] = &order{number, fields[1], fields[2], fields[3]}
	}
	return orders, lines.Err()
}

func main() {
	orders, err := load(os.Args[2])
	if err != nil {
		log.Fatal(err)
	}
	http.HandleFunc("/", func(reply http.ResponseWriter, request *http.Request) {
		var body strings.Builder
		for _, text := range strings.Split(request.URL.RawQuery, ",") {
			number, _ := strconv.Atoi(text)
			body.WriteString(orders[number].document + "\n")
		}
		fmt.Fprint(reply, body.String())
	})
	listener, err := net.Listen("tcp", ":"+os.Args[1])
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("ready")
	log.Fatal(http.Serve(listener, nil))
}
