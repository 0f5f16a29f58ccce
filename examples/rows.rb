# A client in Ruby: it learns a file of JSON Lines exactly once, then serves one prediction, brings
# its outcome back, and forecasts. The problem must be one of series. On Debian:
#
#   apt-get install ruby-grpc ruby-grpc-tools libprotobuf-dev
#   mkdir stubs
#   grpc_tools_ruby_protoc -I proto --ruby_out=stubs --grpc_out=stubs proto/coolnet_proto/v1/*.proto
#   ruby -I stubs examples/rows.rb 127.0.0.1:7070 sales.jsonl '{"store": "north", "price": 2}' 120

require "json"
require "google/protobuf/well_known_types"
require "coolnet_proto/v1/rows_services_pb"

V1 = Coolnet::V1
address, file, question, outcome = ARGV
coolnet = V1::Rows::Stub.new(
  address, :this_channel_is_insecure, channel_args: { "grpc.enable_http_proxy" => 0 }, timeout: 120
)
row_of = ->(json) { Google::Protobuf::Struct.from_hash(JSON.parse(json)) }

# Each batch says where it stands in its stream, so running this again learns only the new lines.
position = 0
File.foreach(file).each_slice(100) do |lines|
  request = V1::LearnRowsRequest.new(stream: file, position: position, rows: lines.map(&row_of))
  coolnet.learn(request).warnings.each { |sentence| warn sentence }
  position += lines.size
rescue GRPC::InvalidArgument => error
  abort "From line #{position + 1} on, nothing was learned: #{error.details}"
end

row = row_of.call(question)
scored = coolnet.score(V1::ScoreRequest.new(rows: [row], interval: 0.8))
served = coolnet.predict(V1::PredictRowRequest.new(row: row))
target = Google::Protobuf::Value.new(string_value: outcome)
answer = coolnet.feedback(V1::RowFeedbackRequest.new(id: served.id, target: target))
chunks = coolnet.forecast(V1::ForecastRequest.new(horizon: 2))

puts JSON.pretty_generate(
  prediction: served.prediction,
  interval: [scored.lower.first, scored.upper.first],
  counted: answer.counted,
  forecast: chunks.flat_map { |chunk| chunk.rows.map(&:to_h) }
)
