package alert

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"
	"text/template"
	"time"
)

const (
	pagerDutyURL     = "https://events.pagerduty.com/v2/enqueue"
	alertmanagerPath = "/api/v2/alerts"

	// alertmanagerLease is how long a firing alert asks to stay open. Alertmanager ends
	// an alert by itself, so the lease is longer than the gap between weekly cron runs.
	alertmanagerLease = 8 * 24 * time.Hour
	// alertmanagerRefresh is how often a firing alert is sent again, because Alertmanager
	// forgets alerts when it restarts. Alertmanager itself decides when to remind people.
	alertmanagerRefresh = time.Minute
)

func (r Receiver) payload(e Event) ([]byte, error) {
	switch {
	case r.Type == Slack:
		return slackPayload(e)
	case r.Type == PagerDuty:
		return pagerDutyPayload(e, r.Secret)
	case r.Type == Alertmanager:
		return alertmanagerPayload(e)
	case r.Template != "":
		return templatePayload(r.Template, e)
	default:
		return json.Marshal(e)
	}
}

func templatePayload(text string, e Event) ([]byte, error) {
	toJSON := func(value any) (string, error) {
		data, err := json.Marshal(value)
		return string(data), err
	}
	t, err := template.New("body").Funcs(template.FuncMap{"json": toJSON}).Parse(text)
	if err != nil {
		return nil, err
	}
	var body bytes.Buffer
	err = t.Execute(&body, e)
	return body.Bytes(), err
}

// slackEscaper keeps an error's text from mentioning a whole channel, as <!channel> would.
var slackEscaper = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;")

func slackPayload(e Event) ([]byte, error) {
	type message struct {
		Text     string `json:"text"`
		Markdown bool   `json:"mrkdwn"`
	}
	text := truncate(e.Title()+"\n"+e.Text(), 4000)
	return json.Marshal(message{Text: slackEscaper.Replace(text)})
}

func pagerDutyPayload(e Event, key string) ([]byte, error) {
	type details struct {
		Summary  string `json:"summary"`
		Source   string `json:"source"`
		Severity string `json:"severity"`
		Event    Event  `json:"custom_details"`
	}
	body := struct {
		Key     string   `json:"routing_key"`
		Action  string   `json:"event_action"`
		Dedup   string   `json:"dedup_key"`
		Details *details `json:"payload,omitempty"`
	}{Key: key, Action: "resolve", Dedup: "redoubt-" + e.id()}
	if e.State == Firing {
		body.Action = "trigger"
		summary := e.Title() + ": " + collapseSpacesAndControls(e.Message)
		body.Details = &details{Summary: truncate(summary, 1024), Source: e.Host, Severity: e.severity(), Event: e}
	}
	return json.Marshal(body)
}

func alertmanagerPayload(e Event) ([]byte, error) {
	type item struct {
		Labels      map[string]string `json:"labels"`
		Annotations map[string]string `json:"annotations"`
		StartsAt    time.Time         `json:"startsAt"`
		EndsAt      time.Time         `json:"endsAt"`
	}
	// The host is not a label, because the pod that replaces this one must be able to end the alert.
	a := item{
		Labels: map[string]string{
			"alertname": alertmanagerName(e.Kind),
			"kind":      string(e.Kind),
			"name":      e.Name,
			"severity":  e.severity(),
		},
		Annotations: map[string]string{
			"summary":     fmt.Sprintf("Redoubt %s: %s", e.Name, e.Kind),
			"description": e.Message,
			"host":        e.Host,
		},
		StartsAt: e.Since,
		EndsAt:   e.Time,
	}
	if e.Place != "" {
		a.Labels["place"] = e.Place
	}
	if e.State == Firing {
		a.EndsAt = e.Time.Add(alertmanagerLease)
	}
	return json.Marshal([]item{a})
}

// alertmanagerName turns a kind such as ship-failed into RedoubtShipFailed.
func alertmanagerName(kind Kind) string {
	name := "Redoubt"
	for word := range strings.FieldsFuncSeq(string(kind), func(c rune) bool { return c == '-' }) {
		name += strings.ToUpper(word[:1]) + word[1:]
	}
	return name
}
