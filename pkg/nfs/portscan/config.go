package portscan

import (
	"time"

	"github.com/chc-nfv/chc/pkg/nf"
	"github.com/chc-nfv/chc/pkg/nfs/internal/setting"
)

type config struct {
	Watch          string        `yaml:"watch" oneof:"both inside outside" doc:"The side whose hosts are judged."`
	Action         string        `yaml:"action" oneof:"drop alert" doc:"Whether a scanner's new attempts are dropped, or it is only reported."`
	Exempt         nf.Prefixes   `yaml:"exempt" doc:"Hosts that are never judged."`
	BenignSuccess  float64       `yaml:"benign_success" doc:"The probability that a benign host's first contact succeeds."`
	ScannerSuccess float64       `yaml:"scanner_success" doc:"The probability that a scanner's first contact succeeds."`
	FalsePositive  float64       `yaml:"false_positive" doc:"The target probability of taking a benign host for a scanner."`
	Detection      float64       `yaml:"detection" doc:"The target probability of finding a scanner."`
	AttemptTimeout time.Duration `yaml:"attempt_timeout" doc:"The silence after which an attempt has failed."`
	WalkTimeout    time.Duration `yaml:"walk_timeout" doc:"How long an undecided walk is kept after its last step."`
	VerdictTimeout time.Duration `yaml:"verdict_timeout" doc:"How long a verdict holds."`
	Block          string        `yaml:"block" doc:"The name of a firewall that is told to block each scanner."`
	BlockFor       time.Duration `yaml:"block_for" doc:"How long that firewall blocks a scanner."`
	MaxHosts       int           `yaml:"max_hosts" doc:"The most hosts with a walk or a verdict. Past it, new hosts are not judged."`
	MaxAttempts    int           `yaml:"max_attempts" doc:"The most attempts that wait for an answer. Past it, new ones pass uncounted."`
}

func defaults() config {
	return config{
		Watch: "both", Action: "drop",
		BenignSuccess: 0.8, ScannerSuccess: 0.2, FalsePositive: 0.01, Detection: 0.99,
		AttemptTimeout: 5 * time.Second, WalkTimeout: 30 * time.Minute, VerdictTimeout: time.Hour, BlockFor: time.Hour,
		MaxHosts: 1 << 19, MaxAttempts: 1 << 20,
	}
}

func (cfg *config) check(s *nf.Setup) {
	checkOrdered(s, "scanner_success", cfg.ScannerSuccess, "benign_success", cfg.BenignSuccess)
	checkOrdered(s, "false_positive", cfg.FalsePositive, "detection", cfg.Detection)
	setting.Duration(s, "attempt_timeout", cfg.AttemptTimeout)
	setting.Duration(s, "walk_timeout", cfg.WalkTimeout)
	setting.Duration(s, "verdict_timeout", cfg.VerdictTimeout)
	cfg.MaxHosts = setting.Limit(s, "max_hosts", cfg.MaxHosts)
	cfg.MaxAttempts = setting.Limit(s, "max_attempts", cfg.MaxAttempts)
}

// checkOrdered checks two probabilities, of which the first must be the lower.
func checkOrdered(s *nf.Setup, lowKey string, low float64, highKey string, high float64) {
	probability := func(key string, p float64) bool {
		ok := p > 0 && p < 1
		if !ok {
			s.Refuse(key, "must be above 0 and below 1, not %v", p)
		}
		return ok
	}
	if lowOK, highOK := probability(lowKey, low), probability(highKey, high); lowOK && highOK && low >= high {
		s.Refuse(lowKey, "must be below %s, which is %v", highKey, high)
	}
}
