package agent

import (
	"time"

	"redoubt/internal/config"
	"redoubt/internal/job/poll"
	"redoubt/internal/job/restore"
	"redoubt/internal/redis/source"
	"redoubt/internal/repo"
	"redoubt/retention"
)

// This file picks from the configuration the settings that several jobs hand to their steps.

// sourceOptions reads the server's secrets anew.
func (a *Agent) sourceOptions() (source.Options, error) {
	o, err := a.cfg.Snapshots()
	o.Now = a.now
	o.Log = a.log
	o.Scratch = func() (source.Scratch, error) {
		scratch, err := a.work.NewScratch()
		if err != nil {
			return source.Scratch{}, err
		}
		return source.Scratch{Writer: scratch, File: scratch.File}, nil
	}
	return o, err
}

func (a *Agent) pollOptions() poll.Options {
	return poll.Options{Source: a.sourceOptions, CountChanges: len(a.cfg.SavePoints) > 0, OnlyPrimary: a.cfg.Role == config.RolePrimary, Log: a.log}
}

// packer reads the passphrase anew.
func (a *Agent) packer() (repo.Packer, error) {
	passphrase, err := a.cfg.WritePassphrase()
	return repo.Packer{Name: a.cfg.Name, Version: a.env.Version, Passphrase: passphrase, Compression: a.cfg.Compression}, err
}

func (a *Agent) keyring() repo.Keyring {
	return repo.Keyring{Passphrases: a.cfg.ReadPassphrases, AllowPlain: a.cfg.NoEncrypt}
}

func (a *Agent) throwawayOptions() restore.ThrowawayOptions {
	return restore.ThrowawayOptions{Binary: a.cfg.ServerBinary, Modules: a.cfg.ServerModules, Work: a.work}
}

func (a *Agent) transformer() restore.Transformer {
	return restore.Transformer{Throwaway: a.throwawayOptions(), Now: a.now}
}

// lossPinPeriod is the longest hourly or daily window. However short those are, it gives a
// person time to act.
func (a *Agent) lossPinPeriod() time.Duration {
	longest := 14 * 24 * time.Hour
	for _, p := range a.allPlaces() {
		longest = max(longest, p.Policy.Keep[retention.Daily], p.Policy.Keep[retention.Hourly])
	}
	return longest
}

// maxAge is the age of the oldest acceptable data at the source.
func (a *Agent) maxAge() time.Duration {
	if a.cfg.MaxAge > 0 {
		return a.cfg.MaxAge
	}
	if a.cfg.Schedule.Off() {
		return 2 * time.Hour
	}
	twoBackups := 2*a.cfg.Schedule.Period(a.now()) + a.cfg.Jitter
	return max(twoBackups, time.Minute)
}
