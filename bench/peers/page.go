//go:build linux

package main

import (
	"crypto/tls"
	"flag"
	"fmt"
	"io"
	"log"
	"math"
	"math/rand/v2"
	"net"
	"net/http"
	"slices"
	"strconv"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	// pagePath is each way of a round trip of 100 ms, with a queue of about that length.
	pagePath = "rate 100mbit delay 50ms loss 1%"
	// The objects' sizes are log-normal: half are under 10 kB, the largest has 368 kB, and all have 2.6 MB.
	pageObjects, medianObject, objectSpread = 100, 10_000, 1.4
	documentSize                            = 30_000
	// pagePause lies before each load, so that the last one's connections are gone.
	pagePause = 500 * time.Millisecond
)

var pageLoads = flag.Int("loads", 10, "how often a page is loaded in a round")

// A browser is a way to fetch a page's objects, over HTTPS.
type browser struct {
	work  string
	http2 bool
	// requests is how many are open at a time. Without HTTP/2, each needs a connection.
	requests int
}

func init() {
	// CUBIC takes far longer on this path. Loads are also slower with the kernel's initial window of ten segments.
	tunnels := []tunnel{vegasTUN, vegasForward, wireGuard(innerTCP{controller: "bbr", initialWindow: 100})}
	for _, b := range []browser{
		{work: "page", requests: 6}, // a browser's limit for one host
		{work: "page-h2", requests: pageObjects, http2: true},
		{work: "page-wide", requests: pageObjects}, // as if each object had a host of its own
	} {
		w := throughTunnels(b.work, b.timeLoads, tunnels...)
		w.slow = true
		w.together = true
		works = append(works, w)
	}
}

// objectSizes are evenly spaced quantiles, in an order that is the same for every load.
func objectSizes() []int {
	sizes := make([]int, pageObjects)
	for i, place := range rand.New(rand.NewPCG(1, 1)).Perm(pageObjects) {
		quantile := (float64(i) + 0.5) / pageObjects
		deviations := math.Sqrt2 * math.Erfinv(2*quantile-1)
		sizes[place] = int(medianObject * math.Exp(objectSpread*deviations))
	}
	return sizes
}

func (b browser) timeLoads(t tunnel) (figures, error) {
	p := new(path)
	defer p.close()
	far, err := p.connectByEmulator(pagePath)
	if err != nil {
		return nil, err
	}
	if err := p.openTunnel(t, far); err != nil {
		return nil, err
	}
	if err := far.Do(servePage); err != nil {
		return nil, err
	}
	// WireGuard shakes hands only for the first packet.
	site := "https://" + t.entrance.String() + "/"
	if err := b.load(site, nil); err != nil {
		return nil, err
	}
	var seconds []float64
	before := p.bytes()
	for range max(*pageLoads, 1) {
		time.Sleep(pagePause)
		began := time.Now()
		if err := b.load(site, objectSizes()); err != nil {
			return nil, err
		}
		seconds = append(seconds, time.Since(began).Seconds())
	}
	slices.Sort(seconds)
	return figures{
		"s, median": median(seconds), "s, p90": seconds[(9*len(seconds)-1)/10],
		"MB on the path": (p.bytes() - before) / float64(len(seconds)) / 1e6,
	}, nil
}

// servePage answers /N with N bytes.
func servePage() error {
	certificate, err := newCertificate()
	if err != nil {
		return err
	}
	// The route chooses the controller.
	l, err := net.Listen("tcp4", destination.String())
	if err != nil {
		return err
	}
	content := make([]byte, slices.Max(objectSizes()))
	s := &http.Server{TLSConfig: &tls.Config{Certificates: []tls.Certificate{certificate}}, ErrorLog: log.New(io.Discard, "", 0)}
	s.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		size, _ := strconv.Atoi(r.URL.Path[1:]) // the client checks what it gets
		w.Header().Set("Content-Length", strconv.Itoa(size))
		_, _ = w.Write(content[:size])
	})
	go func() { _ = s.ServeTLS(l, "", "") }() // a failure shows at the client
	return nil
}

// load fetches the document and then the objects, on new connections.
func (b browser) load(site string, objects []int) error {
	transport := &http.Transport{
		TLSClientConfig: &tls.Config{InsecureSkipVerify: true}, ForceAttemptHTTP2: b.http2,
		MaxConnsPerHost: b.requests, MaxIdleConnsPerHost: b.requests,
	}
	defer transport.CloseIdleConnections()
	client := &http.Client{Transport: transport}
	if err := fetch(client, site, documentSize); err != nil {
		return err
	}
	var fetches errgroup.Group
	fetches.SetLimit(b.requests)
	for _, size := range objects {
		fetches.Go(func() error { return fetch(client, site, size) })
	}
	return fetches.Wait()
}

func fetch(client *http.Client, site string, size int) error {
	response, err := client.Get(site + strconv.Itoa(size))
	if err != nil {
		return err
	}
	defer response.Body.Close()
	n, err := io.Copy(io.Discard, response.Body)
	if err == nil && n != int64(size) {
		return fmt.Errorf("got an object of %d bytes, want %d", n, size)
	}
	return err
}
