// App stands in for the factory's own app. It has no authorization code: it answers whatever
// reaches it, and shows what Gatepost said of the caller.
//
// Its login asks for no password, so it is for demonstration only.
package main

import (
	"encoding/json"
	"flag"
	"fmt"
	"log"
	"net/http"
	"os"
	"time"

	"github.com/golang-jwt/jwt/v5"
)

func main() {
	address := flag.String("addr", "127.0.0.1:3000", "address to listen on")
	flag.Parse()
	secret := os.Getenv("JWT_SECRET")
	if secret == "" {
		log.Fatal("set JWT_SECRET to the secret that Gatepost has")
	}
	http.HandleFunc("POST /login", func(w http.ResponseWriter, r *http.Request) {
		claims := jwt.MapClaims{"id": r.URL.Query().Get("id"), "exp": time.Now().Add(24 * time.Hour).Unix()}
		token, err := jwt.NewWithClaims(jwt.SigningMethodHS256, claims).SignedString([]byte(secret))
		if err != nil {
			http.Error(w, err.Error(), http.StatusInternalServerError)
			return
		}
		fmt.Fprint(w, token)
	})
	http.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(map[string]string{ // a client that has gone needs no answer
			"request": r.Method + " " + r.URL.Path,
			"user":    r.Header.Get("X-Gatepost-User"),
			"roles":   r.Header.Get("X-Gatepost-Roles"),
		})
	})
	log.Fatal((&http.Server{Addr: *address, ReadHeaderTimeout: 10 * time.Second}).ListenAndServe())
}
