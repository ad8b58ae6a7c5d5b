// Package console serves the web console: static files that call only the public admin API.
package console

import (
	"embed"
	"io/fs"
	"net/http"
)

//go:embed static
var files embed.FS

// With Trusted Types on and no policy defined, no script can turn text into markup.
const contentSecurityPolicy = "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; object-src 'none'; " +
	"require-trusted-types-for 'script'; trusted-types 'none'"

// Register serves the page at / and its files under /console/.
func Register(mux *http.ServeMux) {
	static, _ := fs.Sub(files, "static") // the name is valid
	serve := func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", contentSecurityPolicy)
		w.Header().Set("Referrer-Policy", "no-referrer")
		http.ServeFileFS(w, r, static, "/"+r.PathValue("file"))
	}
	mux.HandleFunc("GET /{$}", serve)
	mux.HandleFunc("GET /console/{file...}", func(w http.ResponseWriter, r *http.Request) {
		if info, err := fs.Stat(static, r.PathValue("file")); err != nil || info.IsDir() {
			http.NotFound(w, r)
			return
		}
		serve(w, r)
	})
}
