//go:build compose

package compose_test

import (
	"archive/tar"
	"io"
	"net/http"
	"strings"
)

func (s *stack) checkCredentials() {
	_, err := s.try("docker", "exec", "-e", "CHC_NATS_TOKEN_FILE=", s.only("gateway"), "chc", "scale", "nat=1")
	if err == nil || !strings.Contains(err.Error(), "Authorization Violation") {
		s.Errorf("a client of the bus without its secret got: %v", err)
	}
	// In its container the page listens off loopback, so reading needs the token too.
	for _, c := range [][2]string{{"state", ""}, {"scale", `{"target": "nat", "slots": 1}`}} {
		if code := s.askPage(c[0], c[1], ""); code != http.StatusUnauthorized {
			s.Errorf("the page answered %s without its token with status %d", c[0], code)
		}
	}
	if slots := s.awaitView().NFs[0].Slots; len(slots) != 2 {
		s.Errorf("the NAT now has %d slots", len(slots))
	}
}

// askPage makes a request, which is a POST if it has a body, and returns the status.
func (s *stack) askPage(route, body, token string) int {
	method := http.MethodGet
	if body != "" {
		method = http.MethodPost
	}
	request, err := http.NewRequestWithContext(s.Context(), method, s.url("manager")+"/api/"+route, strings.NewReader(body))
	s.must(err)
	request.Header.Set("Authorization", "Bearer "+token)
	response, err := (&http.Client{Timeout: patience}).Do(request)
	s.must(err)
	s.must(response.Body.Close())
	return response.StatusCode
}

// secret reads a file of the manager's, whose image has no cat.
func (s *stack) secret(path string) string {
	archive := tar.NewReader(strings.NewReader(s.run("docker", "cp", s.only("manager")+":"+path, "-")))
	header, err := archive.Next()
	s.must(err)
	text, err := io.ReadAll(archive)
	s.must(err)
	if len(text) < 20 || header.Mode&0o077 != 0 {
		s.Fatalf("%s has %d bytes and mode %o", path, len(text), header.Mode)
	}
	return strings.TrimSpace(string(text))
}

func (s *stack) checkSecrets() {
	shown := s.compose("logs", "--no-color") + s.run("docker", append([]string{"inspect"}, s.ids()...)...)
	for _, path := range []string{"/secrets/bus-token", "/data/page-token"} {
		if strings.Contains(shown, s.secret(path)) {
			s.Errorf("%s is in a log, a command line or a variable", path)
		}
	}
}
