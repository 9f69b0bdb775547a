function against_the_service()
% Send one slot to a running controller from MATLAB or Octave, and try the beams on the channels.
% Start `veilcast serve` first. VEILCAST_URL names another controller.
% Octave's jsonencode writes numbers below 1e-15 as 0, so state errors as `relative`, not as `variance`.

url = getenv('VEILCAST_URL');
if isempty(url), url = 'http://127.0.0.1:8000'; end
url = [url '/v1/networks/matlab-example'];

% An empty cache_mb is null: the macro holds the whole library.
network = struct('bandwidth_hz', 5e6, 'noise_dbm_per_hz', -172.6, 'layer_rates_bps', [825e3 1.5e6], 'leak_bps', 82.5e3);
network.stations = struct('id', {'macro', 'cell1'}, 'antennas', {4, 1}, 'max_power_dbm', {46, 39}, ...
                          'cache_mb', {[], 500}, 'trusted', {true, false});
network.files = struct('id', 'film0', 'layer_mb', [250 250]);
call('PUT', url, network);

% Channels are rows, y = H * x, in linear amplitude with path loss: H of two users, G of the untrusted cell.
users = {'ue0', 'ue1'};
H = 1e-5 * exp(1i * pi * sin([-0.7; 0.1]) * (0:4));
G = 1e-5 * [exp(1i * pi * sin(0.9) * (0:3)), 0];
csi = @(h) struct('re', real(h), 'im', imag(h));
slot.requests = struct('user', users, 'file', 'film0', 'layers', 2, ...
                       'csi', {csi(H(1, :)), csi(H(2, :))}, 'error', struct('relative', 0.01));
slot.untrusted = struct('station', 'cell1', 'csi', csi(G), 'error', struct('relative', 0.05));
answer = call('POST', [url '/slots'], slot);

fprintf('%s on %.3g mW\n', answer.status, 1e3 * answer.power_w);
array = @(parts) parts.re + 1i * parts.im;
streams = answer.streams;
W = cell2mat(arrayfun(@(stream) array(stream.beamformer), streams', 'UniformOutput', false));  % antennas x streams
noise_w = 10 ^ (network.noise_dbm_per_hz / 10 - 3) * network.bandwidth_hz;
for s = 1:numel(streams)
    h = H(strcmp(users, streams(s).user), :);
    heard = abs(h * W) .^ 2;
    % A user has decoded and removed its own lower layers.
    decoded = strcmp({streams.user}, streams(s).user) & [streams.layer] <= streams(s).layer;
    sinr = heard(s) / (sum(heard(~decoded)) + real(h * array(answer.an_covariance) * h') + noise_w);
    fprintf('%s layer %d: %.0f kbit/s on the estimate, at least %.0f\n', streams(s).user, streams(s).layer, ...
            network.bandwidth_hz * log2(1 + sinr) / 1e3, streams(s).worst_rate_bps / 1e3);
end
end

function reply = call(method, url, document)
% Through curl, because Octave's webwrite sends only forms.
file = tempname();
handle = fopen(file, 'w');
fprintf(handle, '%s', jsonencode(document));
fclose(handle);
[status, text] = system(sprintf('curl -sS --fail-with-body -X %s --data-binary "@%s" "%s"', method, file, url));
delete(file);
if status ~= 0, error('%s %s failed: %s', method, url, text); end
reply = jsondecode(text);
end
