package web

import (
	"bytes"
	"crypto/sha256"
	_ "embed"
	"encoding/base64"
	"html/template"
	"net/http"

	"redoubt/internal/human"
)

var (
	//go:embed page.html
	markup string
	//go:embed page.css
	style string

	pageTemplate = template.Must(template.New("page").Funcs(template.FuncMap{
		"style":    func() template.CSS { return template.CSS(style) },
		"clock":    clockText,
		"relative": relativeText,
		"size":     human.Size,
		"keys":     keysWithCommas,
		"count":    countText,
		"seconds":  secondsText,
	}).Parse(markup))

	// The policy allows the one style sheet, by its hash, and nothing else.
	styleHash      = sha256.Sum256([]byte(style))
	securityPolicy = "default-src 'none'; style-src 'sha256-" + base64.StdEncoding.EncodeToString(styleHash[:]) +
		"'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)

func pageHandler(d Daemon) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		v := newView(d.Overview(r.Context()))
		// The page is buffered, because half a page could show a verdict without its alerts.
		var page bytes.Buffer
		if err := pageTemplate.Execute(&page, v); err != nil {
			http.Error(w, err.Error(), http.StatusInternalServerError)
			return
		}
		w.Header().Set("Content-Type", "text/html; charset=utf-8")
		_, _ = page.WriteTo(w)
	}
}
