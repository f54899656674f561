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

	// Alertmanager ends an alert by itself, so ours ask to last longer than
	// the gap between weekly cron runs. It also forgets them when it restarts,
	// so they are sent again and again; it decides when to remind people.
	alertmanagerLease   = 8 * 24 * time.Hour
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
		return render(r.Template, e)
	default:
		return json.Marshal(e)
	}
}

func render(text string, e Event) ([]byte, error) {
	t, err := template.New("body").Funcs(template.FuncMap{"json": func(value any) (string, error) {
		data, err := json.Marshal(value)
		return string(data), err
	}}).Parse(text)
	if err != nil {
		return nil, err
	}
	var body bytes.Buffer
	err = t.Execute(&body, e)
	return body.Bytes(), err
}

// Unescaped, an error's text could mention a whole channel.
var slackEscaper = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;")

func slackPayload(e Event) ([]byte, error) {
	return json.Marshal(struct {
		Text     string `json:"text"`
		Markdown bool   `json:"mrkdwn"`
	}{Text: slackEscaper.Replace(cut(e.title()+"\n"+e.text(), 4000))})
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
		body.Details = &details{cut(e.title()+": "+oneLine(e.Message), 1024), e.Host, e.severity(), e}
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
	name := "Redoubt"
	for word := range strings.FieldsFuncSeq(string(e.Kind), func(c rune) bool { return c == '-' }) {
		name += strings.ToUpper(word[:1]) + word[1:]
	}
	// The host is no label: a pod's successor must be able to end the alert.
	a := item{
		Labels:      map[string]string{"alertname": name, "kind": string(e.Kind), "name": e.Name, "severity": e.severity()},
		Annotations: map[string]string{"summary": fmt.Sprintf("Redoubt %s: %s", e.Name, e.Kind), "description": e.Message, "host": e.Host},
		StartsAt:    e.Since,
		EndsAt:      e.Time,
	}
	if e.Place != "" {
		a.Labels["place"] = e.Place
	}
	if e.State == Firing {
		a.EndsAt = e.Time.Add(alertmanagerLease)
	}
	return json.Marshal([]item{a})
}
