package pipeline

import (
	"encoding/json"
	"net/http"

	"github.com/sluice-gateway/sluice/services"
)

// Style is a way of writing faults.
type Style string

// The styles.
const (
	Apigee  Style = "apigee"
	A127    Style = "a127"
	Edge    Style = "edge"
	Problem Style = "problem"
)

// Styles lists the styles' names.
var Styles = []string{string(Apigee), string(A127), string(Edge), string(Problem)}

// status returns the status that the style gives a fault.
func (s Style) status(fault *services.Fault) int {
	spike := fault.Name == "SpikeArrestViolation"
	quota := fault.Name == "QuotaViolation"
	switch {
	case s == A127 && spike:
		return http.StatusServiceUnavailable
	case s == A127 && quota:
		return http.StatusForbidden
	case s == Edge && (spike || quota), fault.Status < 200 || fault.Status > 599:
		return http.StatusInternalServerError
	}
	return fault.Status
}

func (s Style) contentType() string {
	if s == Problem {
		return "application/problem+json"
	}
	return "application/json"
}

// body returns the body of a refusal or an error.
func (s Style) body(fault *services.Fault, status int, policy string) []byte {
	code := fault.Name
	if fault.Family != "" {
		code = fault.Family + "." + code
	}
	switch s {
	case A127:
		message := fault.Message
		switch fault.Name {
		case "SpikeArrestViolation":
			message = "SpikeArrest engaged"
		case "QuotaViolation":
			message = "exceeded quota"
		}
		return marshal(struct {
			Message string `json:"message"`
			Status  int    `json:"status"`
		}{message, status})
	case Edge:
		return marshal(struct {
			Code     string   `json:"code"`
			Message  string   `json:"message"`
			Contexts []string `json:"contexts"`
		}{code, fault.Message, []string{}})
	case Problem:
		problem := struct {
			Type     string   `json:"type"`
			Title    string   `json:"title"`
			Status   int      `json:"status"`
			Detail   string   `json:"detail"`
			Code     string   `json:"code"`
			Violated []string `json:"violated-policies,omitempty"`
		}{"about:blank", http.StatusText(status), status, fault.Message, code, nil}
		if fault.Status == http.StatusTooManyRequests {
			problem.Type = "https://iana.org/assignments/http-problem-types#quota-exceeded"
			problem.Title = "Too Many Requests"
			problem.Violated = []string{policy}
		}
		return marshal(problem)
	default:
		var body struct {
			Fault struct {
				Detail struct {
					Code string `json:"errorcode"`
				} `json:"detail"`
				Message string `json:"faultstring"`
			} `json:"fault"`
		}
		body.Fault.Detail.Code = code
		body.Fault.Message = fault.Message
		return marshal(body)
	}
}

// marshal encodes texts, numbers and structs of them, which cannot fail.
func marshal[T any](value T) []byte {
	data, _ := json.Marshal(value)
	return data
}
